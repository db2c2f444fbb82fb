add_test(NAME follow_test
  COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/follow_test.py ${PROJECT_BINARY_DIR}
          ${TEST_RESULTS}/follow_test.tap)
set_tests_properties(follow_test PROPERTIES
  ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/release:${PROJECT_SOURCE_DIR}/tests/report)

lightcone_test(follow_parts_test SOURCES parts_test.c ../sim/world/memory_disk.c USES audit_follow)
