lightcone_program(etcd-load
  SOURCES etcd_messages.c loop.c main.c shapes.c watchers.c ${PROJECT_SOURCE_DIR}/client/bench/report.c
  USES bench_workload etcd_client etcd_wire)
set_target_properties(etcd-load PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

lightcone_test(etcd_messages_test SOURCES etcd_messages.c etcd_messages_test.c USES schema etcd_wire)
