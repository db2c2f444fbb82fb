// Uses the locks, elections and software transactions of etcd's Go client, and fails if one of
// them misbehaves. It takes etcdctl's flags for the endpoints and credentials.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"
)

const (
	workers         = 4
	rounds          = 10
	shortTTLSeconds = 2
	longTTLSeconds  = 60
	runTimeMax      = 50 * time.Second
)

var (
	config = clientv3.Config{DialTimeout: runTimeMax, Logger: zap.NewNop()}
	ctx    context.Context
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](result T, err error) T {
	check(err)
	return result
}

func expect[T comparable](what string, actual, wanted T) {
	if actual != wanted {
		log.Fatalf("%s is %v, and should be %v", what, actual, wanted)
	}
}

func newSession(ttlSeconds int) *concurrency.Session {
	return must(concurrency.NewSession(must(clientv3.New(config)), concurrency.WithTTL(ttlSeconds)))
}

func next(counter string) string {
	return strconv.Itoa(must(strconv.Atoi(counter)) + 1)
}

func read(client *clientv3.Client, key string) string {
	return string(must(client.Get(ctx, key)).Kvs[0].Value)
}

// An increment is lost unless those of different sessions exclude each other.
func count(key string, increment func(*concurrency.Session)) {
	client := must(clientv3.New(config))
	must(client.Put(ctx, key, "0"))
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			session := newSession(longTTLSeconds)
			for range rounds {
				increment(session)
			}
			check(session.Close())
		})
	}
	running.Wait()
	expect(key, read(client, key), strconv.Itoa(workers*rounds))
}

func counters() {
	count("count under a lock", func(session *concurrency.Session) {
		mutex, client := concurrency.NewMutex(session, "mutex"), session.Client()
		check(mutex.Lock(ctx))
		must(client.Put(ctx, "count under a lock", next(read(client, "count under a lock"))))
		check(mutex.Unlock(ctx))
	})
	count("count by STM", func(session *concurrency.Session) {
		must(concurrency.NewSTM(session.Client(), func(stm concurrency.STM) error {
			stm.Put("count by STM", next(stm.Get("count by STM")))
			return nil
		}, concurrency.WithAbortContext(ctx)))
	})
}

func abandonedLock() {
	holder, waiter := newSession(shortTTLSeconds), newSession(longTTLSeconds)
	held, wanted := concurrency.NewMutex(holder, "abandoned"), concurrency.NewMutex(waiter, "abandoned")
	check(held.Lock(ctx))
	expect("TryLock's refusal", errors.Is(wanted.TryLock(ctx), concurrency.ErrLocked), true)
	holder.Orphan()
	check(wanted.Lock(ctx))
	fenced := must(waiter.Client().Txn(ctx).If(held.IsOwner()).Commit())
	expect("the old holder's ownership", fenced.Succeeded, false)
	check(waiter.Close())
}

func election() {
	first, second := newSession(longTTLSeconds), newSession(longTTLSeconds)
	incumbent, rival := concurrency.NewElection(first, "office"), concurrency.NewElection(second, "office")
	check(incumbent.Campaign(ctx, "first"))
	observed := concurrency.NewElection(second, "office").Observe(ctx)
	leader := func() string { return string((<-observed).Kvs[0].Value) }
	expect("the leader", leader(), "first")

	won := make(chan error, 1)
	go func() { won <- rival.Campaign(ctx, "second") }()
	check(incumbent.Proclaim(ctx, "still first"))
	expect("the leader", leader(), "still first")
	expect("the number of early winners", len(won), 0)
	check(incumbent.Resign(ctx))
	check(<-won)
	expect("the leader", leader(), "second")
	check(second.Close())
	_, err := incumbent.Leader(ctx)
	expect("the vacancy", errors.Is(err, concurrency.ErrElectionNoLeader), true)
	check(first.Close())
}

func main() {
	var files transport.TLSInfo
	endpoints, user := flag.String("endpoints", "", "URL,..."), flag.String("user", "", "NAME:PASSWORD")
	flag.StringVar(&files.TrustedCAFile, "cacert", "", "the authority")
	flag.StringVar(&files.CertFile, "cert", "", "the client's certificate")
	flag.StringVar(&files.KeyFile, "key", "", "its key")
	flag.Parse()
	config.Endpoints = strings.Split(*endpoints, ",")
	config.Username, config.Password, _ = strings.Cut(*user, ":")
	if files.TrustedCAFile != "" {
		config.TLS = must(files.ClientConfig())
	}
	var cancel context.CancelFunc
	ctx, cancel = context.WithTimeout(context.Background(), runTimeMax)
	defer cancel()

	counters()
	abandonedLock()
	election()
}
