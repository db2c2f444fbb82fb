// Writes etcd's own schema to a file as a FileDescriptorSet, so that the differential judge does
// not depend on the schema that it tests.
package main

import (
	"log"
	"os"

	"go.etcd.io/etcd/api/v3/authpb"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
)

func main() {
	var set descriptorpb.FileDescriptorSet
	var earlier []string
	for _, message := range []proto.Message{&mvccpb.Event{}, &authpb.User{}, &etcdserverpb.TxnRequest{}} {
		file := protodesc.ToFileDescriptorProto(message.ProtoReflect().Descriptor().ParentFile())
		file.Dependency = earlier // The other imports only define options.
		set.File = append(set.File, file)
		earlier = append(earlier, file.GetName())
	}
	encoded, err := proto.Marshal(&set)
	if err == nil {
		err = os.WriteFile(os.Args[1], encoded, 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}
