lightcone_test(sim_stories
  SOURCES disk_test.c log_test.c raft_test.c register_test.c simulator_test.c story.c trace_test.c
          full_disk_test.c hung_disk_test.c lease_watch_test.c log_bound_test.c slow_link_test.c
          upgrade_test.c volume_test.c
  USES simulator node cores)

lightcone_test(sim_guards
  SOURCES guard_test.c hole_test.c story.c
  USES simulator node cores_with_planted_bugs)

lightcone_program(kv-sim-planted SOURCES planted.c USES simulator node cores_with_planted_bugs)
set_target_properties(kv-sim-planted PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

add_test(NAME sim_planted_bugs COMMAND kv-sim-planted --tap ${TEST_RESULTS}/sim_planted_bugs.tap)
add_test(NAME sim_command
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/command_test $<TARGET_FILE:kv-sim> $<TARGET_FILE:kv-audit>)
add_test(NAME sim_evidence
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/evidence_test $<TARGET_FILE:kv-sim-planted> $<TARGET_FILE:kv-audit>)
add_test(NAME sim_seeds COMMAND kv-sim --seeds 300)

# A read's reply never arrived, and power losses took the events of its retry. The whole run holds.
add_test(NAME sim_unreceived_read COMMAND kv-audit --json ${CMAKE_CURRENT_SOURCE_DIR}/traces/unreceived-read)
set_tests_properties(sim_unreceived_read PROPERTIES PASS_REGULAR_EXPRESSION "^{\"r1\":\"unknown\",\"r2\":\"unknown\"")
