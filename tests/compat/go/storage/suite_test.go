// Runs Kubernetes' storage suite on the cluster at $ENDPOINTS, which must be new and send progress
// notices every second. Of the suite's 60 functions, the seven on corrupt objects and on the watch
// cache are left out.
package storage

import (
	"context"
	"testing"

	"k8s.io/apiserver/pkg/storage"
	suite "k8s.io/apiserver/pkg/storage/testing"
)

type test func(context.Context, *testing.T, *store)

func plain(run func(context.Context, *testing.T, storage.Interface)) test {
	return func(ctx context.Context, t *testing.T, s *store) { run(ctx, t, s) }
}

func swapping(run func(context.Context, *testing.T, suite.InterfaceWithPrefixTransformer)) test {
	return func(ctx context.Context, t *testing.T, s *store) { run(ctx, t, s) }
}

// The first needs a store that was never compacted.
var cases = []struct {
	name string
	run  test
}{
	{"WatchSemantics", plain(suite.RunWatchSemantics)},
	{"CreateWithTTL", plain(suite.RunTestCreateWithTTL)},
	{"CreateWithKeyExist", plain(suite.RunTestCreateWithKeyExist)},
	{"Get", plain(suite.RunTestGet)},
	{"UnconditionalDelete", plain(suite.RunTestUnconditionalDelete)},
	{"ConditionalDelete", plain(suite.RunTestConditionalDelete)},
	{"DeleteWithSuggestion", plain(suite.RunTestDeleteWithSuggestion)},
	{"DeleteWithSuggestionAndConflict", plain(suite.RunTestDeleteWithSuggestionAndConflict)},
	{"DeleteWithConflict", plain(suite.RunTestDeleteWithConflict)},
	{"DeleteWithSuggestionOfDeletedObject", plain(suite.RunTestDeleteWithSuggestionOfDeletedObject)},
	{"ValidateDeletionWithSuggestion", plain(suite.RunTestValidateDeletionWithSuggestion)},
	{"ValidateDeletionWithOnlySuggestionValid", plain(suite.RunTestValidateDeletionWithOnlySuggestionValid)},
	{"PreconditionalDeleteWithSuggestion", plain(suite.RunTestPreconditionalDeleteWithSuggestion)},
	{"PreconditionalDeleteWithOnlySuggestionPass", plain(suite.RunTestPreconditionalDeleteWithOnlySuggestionPass)},
	{"GetListRecursivePrefix", plain(suite.RunTestGetListRecursivePrefix)},
	{"ListResourceVersionMatch", swapping(suite.RunTestListResourceVersionMatch)},
	{"GuaranteedUpdateWithTTL", plain(suite.RunTestGuaranteedUpdateWithTTL)},
	{"GuaranteedUpdateChecksStoredData", swapping(suite.RunTestGuaranteedUpdateChecksStoredData)},
	{"GuaranteedUpdateWithConflict", plain(suite.RunTestGuaranteedUpdateWithConflict)},
	{"GuaranteedUpdateWithSuggestionAndConflict", plain(suite.RunTestGuaranteedUpdateWithSuggestionAndConflict)},
	{"TransformationFailure", swapping(suite.RunTestTransformationFailure)},
	{"ListPaging", plain(suite.RunTestListPaging)},
	{"NamespaceScopedList", plain(suite.RunTestNamespaceScopedList)},
	{"KeySchema", plain(suite.RunTestKeySchema)},
	{"Watch", plain(suite.RunTestWatch)},
	{"DeleteTriggerWatch", plain(suite.RunTestDeleteTriggerWatch)},
	{"WatchFromNonZero", plain(suite.RunTestWatchFromNonZero)},
	{"DelayedWatchDelivery", plain(suite.RunTestDelayedWatchDelivery)},
	{"WatchError", swapping(suite.RunTestWatchError)},
	{"WatchContextCancel", plain(suite.RunTestWatchContextCancel)},
	{"WatcherTimeout", plain(suite.RunTestWatcherTimeout)},
	{"WatchDeleteEventObjectHaveLatestRV", plain(suite.RunTestWatchDeleteEventObjectHaveLatestRV)},
	{"WatchInitializationSignal", plain(suite.RunTestWatchInitializationSignal)},
	{"ClusterScopedWatch", plain(suite.RunTestClusterScopedWatch)},
	{"NamespaceScopedWatch", plain(suite.RunTestNamespaceScopedWatch)},
	{"SendInitialEventsBackwardCompatibility", plain(suite.RunSendInitialEventsBackwardCompatibility)},
	{"WatchSemanticInitialEventsExtended", plain(suite.RunWatchSemanticInitialEventsExtended)},
	{"WatchListMatchSingle", plain(suite.RunWatchListMatchSingle)},
	{"WatchErrorIsBlockingFurtherEvents", swapping(suite.RunWatchErrorIsBlockingFurtherEvents)},
	{"Create", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestCreate(ctx, t, s, s.checkStored)
	}},
	{"List", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestList(ctx, t, s, s.compact, false, s.lists)
	}},
	{"ConsistentList", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestConsistentList(ctx, t, s, s.write, false, true, false)
	}},
	{"GetListNonRecursive", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGetListNonRecursive(ctx, t, s.write, s)
	}},
	{"ListContinuation", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuation(ctx, t, s, s.checkReads)
	}},
	{"ListPaginationRareObject", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListPaginationRareObject(ctx, t, s, s.checkReads)
	}},
	{"ListContinuationWithFilter", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuationWithFilter(ctx, t, s, s.checkReads)
	}},
	{"ListInconsistentContinuation", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
	}},
	{"GuaranteedUpdate", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGuaranteedUpdate(ctx, t, s, s.checkStored)
	}},
	{"Stats", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestStats(ctx, t, s, s.codec, s.prefixer, false)
	}},
	{"CompactRevision", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestCompactRevision(ctx, t, s, s.write, s.compact)
	}},
	{"WatchFromZero", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchFromZero(ctx, t, s, s.compact)
	}},
	{"ProgressNotify", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunOptionalTestProgressNotify(ctx, t, s, s.write)
	}},
	{"WatchDispatchBookmarkEvents", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
	}},
}

func TestSuite(t *testing.T) {
	for _, one := range cases {
		t.Run(one.name, func(t *testing.T) { one.run(context.Background(), t, emptyStore(t)) })
	}
}
