import java.io.IOException;
import java.util.HashMap;
import java.util.Map;

/** Builds an index of 100,000 records, then answers one query. Understands only "run". */
public final class Index {
  private static final int RECORDS = 100_000;

  public static void main(String[] args) throws IOException {
    Map<String, Long> index = new HashMap<>();
    for (long id = 0; id < RECORDS; id++) {
      index.put("key" + id, id * id);
    }

    System.out.println("ready");
    if (System.in.read(new byte[64]) > 0) {
      long sum = 0;
      for (long id = 0; id < RECORDS; id += 1000) {
        sum += index.get("key" + id);
      }
      System.out.println(sum);
    }
    Runtime.getRuntime().halt(0);
  }
}
