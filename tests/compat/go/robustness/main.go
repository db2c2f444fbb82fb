// Runs the traffic of etcd's robustness tests until its standard input closes, and then etcd's
// validator. The caller causes the faults and judges the summary.
//
//	robustness etcd|kubernetes SUMMARY_FILE ENDPOINT...
package main

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"os"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/tests/v3/robustness/client"
	"go.etcd.io/etcd/tests/v3/robustness/identity"
	"go.etcd.io/etcd/tests/v3/robustness/report"
	"go.etcd.io/etcd/tests/v3/robustness/traffic"
	"go.etcd.io/etcd/tests/v3/robustness/validate"
	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

const (
	trafficTimeMax    = time.Hour
	catchUpTimeMax    = 30 * time.Second
	validationTimeMax = 3 * time.Minute
	keyCount          = 10
)

var traffics = map[string]traffic.Traffic{
	"etcd":       traffic.EtcdPutDeleteLease,
	"kubernetes": traffic.Kubernetes,
}

type summary struct {
	Checks   map[string]string `json:"checks"` // A check that the validator skipped is "".
	Answered int               `json:"answered"`
	Failed   int               `json:"failed"`
	Events   int               `json:"events"`
	Progress int               `json:"progress"`
}

func must(what string, err error) {
	if err != nil {
		log.Fatalf("%s: %v", what, err)
	}
}

// Returns the revision of a last write, which the validator needs to have succeeded.
func sendTraffic(ctx context.Context, logger *zap.Logger, kind traffic.Traffic, endpoints []string, clients *client.ClientSet) int64 {
	profile, watches, compactions := traffic.KeyValueMedium, traffic.WatchDefault, traffic.CompactionDefault
	limiter := rate.NewLimiter(rate.Limit(profile.MaximalQPS), int(profile.MaximalQPS))
	keys, objects := traffic.NewKeyStore(keyCount, "key"), traffic.NewKubernetesStorage()
	finish := make(chan struct{})
	var running sync.WaitGroup

	must("the first read", traffic.CheckEmptyDatabaseAtStart(ctx, logger, endpoints, clients))
	must("requests", traffic.SimulateKeyValueTraffic(ctx, &running, &profile, endpoints, clients, kind,
		traffic.RunTrafficLoopParam{
			QPSLimiter: limiter, IDs: clients.IdentityProvider(), LeaseIDStorage: identity.NewLeaseIDStorage(),
			NonUniqueRequestConcurrencyLimiter: traffic.NewConcurrencyLimiter(profile.MaxNonUniqueRequestConcurrency),
			KeyStore:                           keys, Storage: objects, Finish: finish,
		}))
	must("watches", traffic.SimulateWatchTraffic(ctx, &running, &watches, endpoints, clients, kind,
		traffic.RunWatchLoopParam{
			Config: watches, QPSLimiter: limiter, KeyStore: keys, Storage: objects, Finish: finish, Logger: logger,
		}))
	must("compactions", traffic.SimulateCompactionTraffic(ctx, &running, &compactions, endpoints, clients, kind,
		traffic.RunCompactLoopParam{Period: compactions.Period, Finish: finish}))

	_, err := io.Copy(io.Discard, os.Stdin)
	must("standard input", err)
	close(finish)
	running.Wait()

	last, err := clients.NewClient(endpoints)
	must("the last client", err)
	defer last.Close()
	reply, err := last.Put(ctx, "last", "write")
	must("the last write", err)
	return reply.Header.Revision
}

func record(logger *zap.Logger, kind traffic.Traffic, endpoints []string) []report.ClientReport {
	ctx, cancel := context.WithTimeout(context.Background(), trafficTimeMax)
	defer cancel()
	ids, began := identity.NewIDProvider(), time.Now()
	clients, watchers := client.NewSet(ids, began), client.NewSet(ids, began)
	defer clients.Close()
	defer watchers.Close()

	lastRevision, watched := make(chan int64, 1), make(chan error, 1)
	go func() {
		watched <- client.CollectClusterWatchEvents(ctx, client.CollectClusterWatchEventsParam{
			Lg: logger, Endpoints: endpoints, MaxRevisionChan: lastRevision, ClientSet: watchers,
		})
	}()
	lastRevision <- sendTraffic(ctx, logger, kind, endpoints, clients)
	select {
	case err := <-watched:
		must("watching every member", err)
	case <-time.After(catchUpTimeMax):
		log.Fatal("a member's watcher never saw the last write")
	}
	return slices.Concat(clients.Reports(), watchers.Reports())
}

func main() {
	if len(os.Args) < 4 || traffics[os.Args[1]] == nil {
		log.Fatal("usage: robustness etcd|kubernetes SUMMARY_FILE ENDPOINT...")
	}
	kind := traffics[os.Args[1]]
	logger, err := zap.NewDevelopment(zap.IncreaseLevel(zap.WarnLevel), zap.AddStacktrace(zap.FatalLevel))
	must("the log", err)
	reports := record(logger, kind, os.Args[3:])

	persisted, gap := persistedRequests(reports)
	judged := reports
	if gap == nil {
		judged = withoutIdleWrites(reports, persisted)
	}
	config := validate.Config{ExpectRevisionUnique: kind.ExpectUniqueRevision()}
	result := validate.ValidateAndReturnVisualize(logger, config, judged, persisted, validationTimeMax)
	requests := traffic.CalculateStats(reports, 0, trafficTimeMax)
	watches := traffic.CalculateWatchStats(reports, 0, trafficTimeMax)
	encoded, err := json.Marshal(summary{
		Checks: map[string]string{
			"order of writes": validate.ResultFromError(gap).String(),
			"assumptions":     result.Assumptions.String(),
			"linearization":   result.Linearization.String(),
			"watches":         result.Watch.String(),
			"past reads":      result.Serializable.String(),
		},
		Answered: requests.Successes, Failed: requests.Failures,
		Events: watches.Events, Progress: watches.ProgressNotifies,
	})
	must("the summary", err)
	must("the summary", os.WriteFile(os.Args[2], encoded, 0o644))
	if gap != nil || result.Error() != nil {
		encoded, err = json.Marshal(reports)
		must("the clients' reports", err)
		must("the clients' reports", os.WriteFile("client-reports.json", encoded, 0o644))
	}
}
