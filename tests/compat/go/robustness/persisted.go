// The validator checks watches and past reads against the list of requests that took effect, and
// skips those checks without one. etcd's tests read the list from etcd's log. Here it is rebuilt
// from what the clients saw: each revision belongs to the write that was acknowledged with it, or
// else to a request that explains its events.
package main

import (
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/tests/v3/robustness/model"
	"go.etcd.io/etcd/tests/v3/robustness/report"
)

type evidence struct {
	grants, compactions []model.EtcdRequest
	unanswered          []model.EtcdRequest // Transactions and revocations.
	writes              map[int64]model.EtcdRequest
	revocations         map[int64][]model.EtcdRequest // A reply does not say if it deleted keys.
	events              map[int64][]model.WatchEvent
	last                int64
}

func changedKeys(request *model.TxnRequest, reply *model.TxnResponse) bool {
	branch := request.OperationsOnSuccess
	if reply.Failure {
		branch = request.OperationsOnFailure
	}
	for i, operation := range branch {
		if operation.Type == model.PutOperation || reply.Results[i].Deleted > 0 {
			return true
		}
	}
	return false
}

func (e *evidence) addOperation(operation porcupine.Operation) {
	request, reply := operation.Input.(model.EtcdRequest), operation.Output.(model.MaybeEtcdResponse)
	switch answered := reply.Error == ""; {
	case request.IsRead():
	case request.Type == model.LeaseGrant:
		if answered { // Or nobody knows the lease's id.
			e.grants = append(e.grants, request)
		}
	case request.Type == model.Compact:
		if !answered {
			e.compactions = append(e.compactions, request)
		}
	case !answered:
		e.unanswered = append(e.unanswered, request)
	case request.Type == model.LeaseRevoke:
		e.revocations[reply.Revision] = append(e.revocations[reply.Revision], request)
	case request.Type == model.Txn && changedKeys(request.Txn, reply.Txn):
		e.writes[reply.Revision] = request
		e.last = max(e.last, reply.Revision)
	}
}

// Keeps the fullest account of each revision, since a watcher may see only some of the keys.
func (e *evidence) addWatch(watch model.WatchOperation) {
	seen := map[int64][]model.WatchEvent{}
	for _, response := range watch.Responses {
		for _, event := range response.Events {
			seen[event.Revision] = append(seen[event.Revision], event)
		}
	}
	for revision, events := range seen {
		if len(events) > len(e.events[revision]) {
			e.events[revision] = events
		}
		e.last = max(e.last, revision)
	}
}

func explains(before model.EtcdState, request model.EtcdRequest, events []model.WatchEvent) bool {
	after, _ := before.Step(request)
	changes := 0
	for i := range after.KeyValues {
		if after.KeyValues[i] != before.KeyValues[i] {
			changes++
		}
	}
	for _, event := range events {
		value, exists := after.GetValue(event.Key)
		if exists != (event.Type == model.PutOperation) || exists && value.Value != event.Value {
			return false
		}
	}
	return changes > 0 && changes == len(events)
}

func persistedRequests(reports []report.ClientReport) ([]model.EtcdRequest, error) {
	e := evidence{
		writes:      map[int64]model.EtcdRequest{},
		revocations: map[int64][]model.EtcdRequest{},
		events:      map[int64][]model.WatchEvent{},
	}
	var operations []porcupine.Operation
	for _, one := range reports {
		operations = append(operations, one.KeyValue...)
		for _, watch := range one.Watch {
			e.addWatch(watch)
		}
	}
	for _, operation := range operations {
		e.addOperation(operation)
	}

	state := model.DeterministicModel(model.ModelKeys(operations)).Init().(model.EtcdState)
	for _, grant := range e.grants {
		state, _ = state.Step(grant)
	}
	// The validator drops an unanswered request that is not listed. Those that may have taken
	// effect go last, where they bind nothing.
	persisted, possible := e.grants, e.compactions
	for revision := int64(2); revision <= e.last; revision++ {
		request, found := e.writes[revision]
		if !found {
			fitting := slices.DeleteFunc(slices.Concat(e.revocations[revision], e.unanswered),
				func(one model.EtcdRequest) bool { return !explains(state, one, e.events[revision]) })
			if len(fitting) == 0 {
				return nil, fmt.Errorf("no request explains revision %d, with the events %v", revision, e.events[revision])
			}
			request, possible = fitting[0], append(possible, fitting[1:]...)
		}
		if state, _ = state.Step(request); state.Revision != revision {
			return nil, fmt.Errorf("the write acknowledged with revision %d changes nothing there", revision)
		}
		persisted = append(persisted, request)
	}
	return append(persisted, possible...), nil
}

// Leaves out each unanswered write that changed no key. The validator drops most of them itself, but
// not those on leases, and each that stays can double its search. Leaving one out only takes away
// an explanation, so it hides no violation.
func withoutIdleWrites(reports []report.ClientReport, persisted []model.EtcdRequest) []report.ClientReport {
	kept := slices.Clone(reports)
	for i := range kept {
		kept[i].KeyValue = slices.DeleteFunc(slices.Clone(kept[i].KeyValue), func(one porcupine.Operation) bool {
			return one.Output.(model.MaybeEtcdResponse).Error != "" &&
				!slices.Contains(persisted, one.Input.(model.EtcdRequest))
		})
	}
	return kept
}
