// Goroutines allocate without a break, so the capture lands in the middle of collection. The
// runtime returns memory with MADV_DONTNEED and trusts it to come back zero.
package main

import (
	"bufio"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
)

type tree struct{ left, right *tree }

func grow(depth int) *tree {
	if depth == 0 {
		return nil
	}
	return &tree{grow(depth - 1), grow(depth - 1)}
}

func (t *tree) size() int {
	if t == nil {
		return 0
	}
	return 1 + t.left.size() + t.right.size()
}

func allocate() {
	block := make([]byte, 1<<20)
	for i := 0; i < len(block); i += 512 {
		if block[i] != 0 {
			panic("new memory is not zero")
		}
		block[i] = 1
	}
	if grow(12).size() != 1<<12-1 {
		panic("a new tree is damaged")
	}
}

func main() {
	kept := grow(19)
	stop := make(chan struct{})
	var workers sync.WaitGroup
	for i := 0; i < 2; i++ {
		workers.Add(1)
		go func() {
			defer workers.Done()
			for {
				select {
				case <-stop:
					return
				default:
					allocate()
				}
			}
		}()
	}
	debug.FreeOSMemory()

	fmt.Println("ready")
	if _, err := bufio.NewReader(os.Stdin).ReadString('\n'); err != nil {
		panic(err)
	}

	for round := 0; round < 3; round++ {
		debug.FreeOSMemory()
		allocate()
	}
	close(stop)
	workers.Wait()
	if kept.size() != 1<<19-1 {
		panic("the old tree is damaged")
	}
	fmt.Println("ok")
}
