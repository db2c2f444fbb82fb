lightcone_test(core_test
  SOURCES script.c script_keyspace.c abd_test.c anti_entropy_test.c bad_messages_test.c
          election_test.c epochs_test.c machine_test.c membership_test.c quorum_test.c reads_test.c
          replication_test.c sessions_test.c snapshot_test.c stored_numbers_test.c
          feature_level_test.c hold_test.c lease_test.c plain_revisions.c steps.c transaction_test.c
          import_test.c watch_test.c
  USES cores unit_fixtures)

lightcone_test(storage_test
  SOURCES backup_test.c index_test.c lmdb_faults_test.c lmdb_test.c state_model.c state_test.c
          stored_format_test.c wal_test.c
          history_model_test.c history_test.c plain_revisions.c script_keyspace.c
          ../../sim/world/memory_database.c ../../sim/world/memory_disk.c
  USES storage lmdb_database unit_fixtures)

lightcone_test(resp_test SOURCES resp_test.c USES resp unit_fixtures)

lightcone_test(service_test
  SOURCES service_test.c
          redis_ending_test.c redis_gate_test.c joining_test.c slices_test.c ../../sim/world/lone_node.c
          ../../sim/world/memory_database.c ../../sim/world/memory_disk.c
  USES redis_front node cores)

lightcone_test(etcd_test
  SOURCES etcd/calls_test.c etcd/gateway_test.c etcd/paging_test.c etcd/rig.c etcd/watch_test.c
          ../../sim/world/lone_node.c ../../sim/world/memory_database.c ../../sim/world/memory_disk.c
  USES etcd_front node cores)
