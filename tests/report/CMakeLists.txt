add_test(NAME report_test
  COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/report_test.py ${PROJECT_BINARY_DIR}
          ${TEST_RESULTS}/report_test.tap)
set_tests_properties(report_test PROPERTIES SKIP_RETURN_CODE 77)

lightcone_test(report_size_test SOURCES size_test.c USES audit audit_html)
