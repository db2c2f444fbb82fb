add_test(NAME recipes_test
  COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/recipes_test.py ${PROJECT_BINARY_DIR}
          ${TEST_RESULTS}/recipes_test.tap)
add_test(NAME tutorial_test
  COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/tutorial_test.py ${PROJECT_BINARY_DIR})
set_tests_properties(recipes_test tutorial_test
  PROPERTIES ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/release)
