set(core_sources
  core/core.c
  core/raft/election.c core/raft/feature_level.c core/raft/follower.c core/raft/history.c
  core/raft/leader.c core/raft/log.c
  core/raft/membership_changes.c core/raft/raft.c core/raft/read_index.c core/raft/replication.c
  core/raft/snapshot.c core/raft/transfer.c core/raft/validation.c
  core/machine/holds.c core/machine/machine.c core/machine/pending_writes.c core/machine/raft_store.c
  core/machine/apply.c core/machine/changes.c core/machine/compare.c core/machine/lease_deadlines.c
  core/machine/lease_operations.c core/machine/leases.c core/machine/range.c
  core/machine/range_order.c core/machine/reads.c core/machine/sessions.c
  core/machine/transaction.c core/machine/upkeep.c core/machine/range_tree.c
  core/machine/import.c core/machine/watch_delivery.c core/machine/watches.c
  core/registers/abd.c core/registers/anti_entropy.c core/registers/epochs.c core/registers/quorum.c
  core/registers/registers.c core/registers/replica.c core/registers/rounds.c
  core/registers/single_writer.c core/registers/tombstones.c core/registers/validation.c)

# The one piece of the cores that storage needs, since it stores memberships.
lightcone_library(membership SOURCES core/membership.c USES schema)
lightcone_library(cores SOURCES ${core_sources} USES membership)

if(LIGHTCONE_TESTS)
  lightcone_library(cores_with_planted_bugs SOURCES ${core_sources} USES membership)
  target_compile_definitions(cores_with_planted_bugs PUBLIC LIGHTCONE_PLANTED_BUGS)
endif()

lightcone_library(storage
  SOURCES storage/backup.c storage/database.c storage/dump.c storage/flush.c storage/index.c
          storage/index_tree.c storage/leftovers.c storage/manifest.c storage/migration.c
          storage/reclaim.c storage/state_record.c storage/staging.c storage/state.c
          storage/state_commit.c storage/table.c storage/table_load.c
          storage/change_list.c storage/dump_cell.c storage/history.c storage/intake.c
          storage/revisions.c
          storage/halt.c storage/identity.c storage/segment.c storage/segment_batch.c
          storage/wal.c storage/wal_index.c storage/wal_reader.c
  USES membership vector_clock)
lightcone_library(lmdb_database
  SOURCES storage/lmdb/faults.c storage/lmdb/files.c storage/lmdb/format_2.c
  USES storage system PkgConfig::LMDB)

# Link one of the two builds of the cores after it.
lightcone_library(node
  SOURCES node/admin.c node/node.c node/service.c node/wiring.c
          node/clients/clients.c
          node/formation/directory.c node/formation/formation.c node/formation/handshake.c
          node/maintenance/offline_backup.c
          node/formation/replacement.c
          node/maintenance/online_backup.c node/maintenance/snapshot_receiver.c
          node/maintenance/snapshot_sender.c node/maintenance/verification.c
          node/peers/news.c node/peers/pace.c node/peers/peer_protocol.c node/peers/peers.c
          node/persistence/checkpoint.c node/persistence/compaction.c
          node/persistence/persistence.c node/persistence/recovery.c
          node/runtime/cores.c node/runtime/disk_watch.c node/runtime/runtime.c
          node/runtime/tracing.c
          node/space/budget.c node/space/reserve.c node/space/space.c
          node/transport/flow_control.c
          node/transport/admission.c node/transport/hello.c node/transport/link.c
          node/transport/transport.c
  USES storage framing record access)

lightcone_library(native_front SOURCES front/native/native.c front/native/requests.c USES node)

lightcone_library(resp
  SOURCES front/redis/resp/cursors.c front/redis/resp/glob.c front/redis/resp/resp.c
  USES support)
lightcone_library(redis_view
  SOURCES front/redis/view/exchange.c front/redis/view/execute.c front/redis/view/listing.c
          front/redis/view/steps.c front/redis/view/view.c
  USES resp schema)
lightcone_library(redis_lua
  SOURCES front/redis/lua/confinement.c front/redis/lua/conversion.c front/redis/lua/interpreter.c
          front/redis/lua/library.c
  USES resp PkgConfig::LUA PkgConfig::OPENSSL)
lightcone_library(redis_front
  SOURCES front/redis/command_table.c front/redis/commands.c front/redis/expiry.c
          front/redis/greeting.c front/redis/info.c front/redis/keys.c front/redis/keyspace.c
          front/redis/multi.c front/redis/pipeline.c front/redis/redis.c front/redis/replies.c
          front/redis/script_cache.c front/redis/scripts.c front/redis/strings.c front/redis/txn.c
  USES node redis_lua redis_view)

lightcone_library(etcd_http
  SOURCES front/etcd/http/http1.c front/etcd/http/http2.c front/etcd/http/stream.c
  USES support PkgConfig::NGHTTP2 ${HTTP_PARSER})
lightcone_library(etcd_codec
  SOURCES front/etcd/codec/json_input.c
          front/etcd/codec/json_output.c front/etcd/codec/keys.c front/etcd/codec/steps.c
  USES schema etcd_schema etcd_wire PkgConfig::JANSSON PkgConfig::OPENSSL)
lightcone_library(etcd_front
  SOURCES front/etcd/authorization.c front/etcd/call.c front/etcd/call_memory.c
          front/etcd/cluster.c front/etcd/etcd.c
          front/etcd/kv.c front/etcd/kv_response.c front/etcd/leases.c front/etcd/methods.c
          front/etcd/operations.c front/etcd/pager.c front/etcd/responses.c front/etcd/scans.c
          front/etcd/watch.c front/etcd/watch_response.c
  USES node etcd_codec etcd_http)

lightcone_program(kv-server
  SOURCES daemon/daemon.c daemon/directory.c daemon/main.c daemon/node_metrics.c daemon/ports.c
          daemon/preflight.c daemon/readiness.c daemon/restore.c daemon/workers.c
          daemon/backup.c daemon/heap.c daemon/new_file.c daemon/script_process.c
          daemon/system_host.c
  USES native_front redis_front etcd_front node cores lmdb_database system wire uplink)
