package storage

import (
	"context"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"go.uber.org/zap"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/utils/clock"
)

const (
	valuePrefix = "test!" // The suite knows it.
	patience    = 30 * time.Second
)

// Kubernetes' own tests replace a private field of the store. From outside, the store gets a
// transformer that passes each call on to the current one.
type swappable struct {
	current atomic.Pointer[value.Transformer]
}

func (s *swappable) set(next value.Transformer) { s.current.Store(&next) }

func (s *swappable) TransformFromStorage(ctx context.Context, data []byte, about value.Context) ([]byte, bool, error) {
	return (*s.current.Load()).TransformFromStorage(ctx, data, about)
}

func (s *swappable) TransformToStorage(ctx context.Context, data []byte, about value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, about)
}

// Kubernetes' storage layer over the cluster, with the callbacks that the suite asks for.
type store struct {
	storage.Interface
	client      *kubernetes.Client
	lists       *suite.KubernetesRecorder
	codec       runtime.Codec
	prefixer    *suite.PrefixTransformer
	transformer swappable
}

func podCodec(t *testing.T) runtime.Codec {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	require.NoError(t, example.AddToScheme(scheme))
	require.NoError(t, examplev1.AddToScheme(scheme))
	return apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion)
}

func emptyStore(t *testing.T) *store {
	client, err := kubernetes.New(clientv3.Config{
		Endpoints: strings.Split(os.Getenv("ENDPOINTS"), ","), DialTimeout: patience, Logger: zap.NewNop(),
	})
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	_, err = client.KV.Delete(t.Context(), "\x00", clientv3.WithFromKey())
	require.NoError(t, err)

	s := &store{client: client, codec: podCodec(t), lists: suite.NewKubernetesRecorder(client.Kubernetes)}
	client.KV, client.Kubernetes = suite.NewKVRecorder(client.KV, s.lists), s.lists
	s.prefixer = suite.NewPrefixTransformer([]byte(valuePrefix), false)
	s.transformer.set(s.prefixer)

	compactor := etcd3.NewCompactor(client.Client, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases := etcd3.NewDefaultLeaseManagerConfig()
	leases.ReuseDurationSeconds = 1 // Or an object would outlive the suite's wait for its expiry.
	versioner := storage.APIObjectVersioner{}
	inner, err := etcd3.New(client, compactor, s.codec,
		func() runtime.Object { return &example.Pod{} }, func() runtime.Object { return &example.PodList{} },
		"", "/pods/", schema.GroupResource{Resource: "pods"}, &s.transformer, leases,
		etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	require.NoError(t, err)
	t.Cleanup(inner.Close)
	s.Interface = inner
	return s
}

func (s *store) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) func() {
	changed := *s.prefixer
	s.transformer.set(modify(&changed))
	return func() { s.transformer.set(s.prefixer) }
}

func (s *store) checkStored(ctx context.Context, t *testing.T, key string) {
	reply, err := s.client.KV.Get(ctx, key)
	require.NoError(t, err)
	require.Len(t, reply.Kvs, 1)
	object, err := runtime.Decode(s.codec, reply.Kvs[0].Value[len(valuePrefix):])
	require.NoError(t, err)
	require.Empty(t, object.(*example.Pod).ResourceVersion)
}

// A paged list must decode each object once.
func (s *store) checkReads(t *testing.T, _, objects uint64) {
	require.Equal(t, objects, s.prefixer.GetReadsAndReset())
}

func (s *store) write(ctx context.Context, t *testing.T) int64 {
	reply, err := s.client.KV.Put(ctx, "elsewhere", "")
	require.NoError(t, err)
	return reply.Header.Revision
}

func (s *store) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	require.NoError(t, err)
	// As in kube-apiserver, an attempt with the wrong version of the compaction key learns it.
	version, _, compacted, err := etcd3.Compact(ctx, s.client.Client, 0, revision)
	if err == nil && compacted != revision {
		_, _, _, err = etcd3.Compact(ctx, s.client.Client, version, revision)
	}
	require.NoError(t, err)
	require.Eventually(t, func() bool { return s.CompactRevision() == revision }, patience, 10*time.Millisecond)
}
