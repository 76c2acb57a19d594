import java.lang.ref.WeakReference;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;

/** Holds a large map and a thread pool at the capture, then goes through full collections. */
public class FullCollection {
  private static final int ENTRIES = 200_000;

  public static void main(String[] args) throws Exception {
    Map<Integer, String> map = new HashMap<>();
    ExecutorService pool = Executors.newFixedThreadPool(2);
    pool.submit(() -> { for (int i = 0; i < ENTRIES; i++) map.put(i, "value " + i); }).get();

    System.out.println("ready");
    System.in.read();

    for (int round = 0; round < 2; round++) {
      WeakReference<byte[]> garbage = new WeakReference<>(new byte[16 << 20]);
      System.gc();
      check(garbage.get() == null, "the collection freed garbage");
      for (byte value : new byte[16 << 20]) check(value == 0, "new arrays are zero");
      pool.submit(() -> verify(map)).get();
    }
    pool.shutdown();
    System.out.println("ok");
  }

  private static void verify(Map<Integer, String> map) {
    for (int i = 0; i < ENTRIES; i++) check(map.get(i).equals("value " + i), "entries are kept");
  }

  private static void check(boolean condition, String what) {
    if (condition) return;
    System.err.println("failed: " + what);
    System.exit(1);
  }
}
