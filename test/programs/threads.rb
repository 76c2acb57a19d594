# Threads wait on a queue at the capture, and afterwards do the work put on it.
$stdout.sync = true
words = Array.new(100_000) { |i| "word #{i}" }
jobs = Queue.new
workers = Array.new(4) do
  Thread.new do
    total = 0
    while (index = jobs.pop)
      total += words[index].split.last.to_i
    end
    total
  end
end
Thread.pass until jobs.num_waiting == workers.size

puts 'ready'
$stdin.gets

GC.start
words.each_index { |index| jobs << index }
jobs.close
raise 'wrong total' unless workers.sum(&:value) == (0...words.size).sum
raise 'a new thread failed' unless Thread.new { sleep 0.01; 42 }.value == 42

puts 'ok'
