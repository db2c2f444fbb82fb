// Contends for a lock with redsync and go-redis, both with their default settings, and kills the
// leader halfway. The arguments are a Redis port and the leader's process id.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
)

const workers, rounds = 3, 10

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	client := redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + os.Args[1]})
	leader := must(strconv.Atoi(os.Args[2]))
	locks := redsync.New(goredis.NewPool(client))
	must(client.Set(ctx, "redsync/count", 0, 0).Result())

	var holders atomic.Int32
	var group sync.WaitGroup
	work := func() {
		defer group.Done()
		for round := 0; round < rounds; round++ {
			mutex := locks.NewMutex("redsync/lock")
			must(0, mutex.Lock())
			if holders.Add(1) != 1 {
				log.Fatal("two hold the lock")
			}
			count := must(client.Get(ctx, "redsync/count").Int())
			if count == workers*rounds/2 {
				must(0, syscall.Kill(leader, syscall.SIGKILL))
			}
			must(client.Set(ctx, "redsync/count", count+1, 0).Result())
			extended := must(mutex.Extend())
			holders.Add(-1)
			if !extended || !must(mutex.Unlock()) {
				log.Fatal("the lock was lost")
			}
		}
	}
	group.Add(workers)
	for i := 0; i < workers; i++ {
		go work()
	}
	group.Wait()
	fmt.Println(must(client.Get(ctx, "redsync/count").Int()))
}
