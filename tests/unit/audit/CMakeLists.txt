# Free of Criterion, so that the fuzzers' seeds and the benchmark can use it.
add_library(audit_scene STATIC feature_run.c scene.c sound_run.c)
target_link_libraries(audit_scene PUBLIC record)

lightcone_test(audit_test
  SOURCES bulk_test.c command_test.c coverage_test.c driver_test.c merge_test.c
          history_file_test.c history_text.c history_times_test.c
          integer_test.c jepsen_log_test.c loss_test.c model_test.c oracle.c order_test.c
          promise_test.c property_test.c sample.c search_test.c sorter_test.c story.c
          forward_test.c ../../sim/check/streaming.c trace_test.c unpack_test.c
          revision_story.c import_test.c transaction_test.c watch_test.c
  USES audit audit_forward audit_driver audit_scene unit_fixtures)
target_compile_definitions(audit_test PRIVATE KV_AUDIT="$<TARGET_FILE:kv-audit>"
                                              MAKE_TRACE="$<TARGET_FILE:make-trace>")
add_dependencies(audit_test kv-audit make-trace)

lightcone_test(timeline_test SOURCES timeline_test.c USES audit_forward)
