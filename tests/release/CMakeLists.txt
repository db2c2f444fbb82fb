add_executable(library-user library_user.c) # Built here only for the compiler and the linter.
target_link_libraries(library-user PRIVATE lightcone)
target_compile_options(library-user PRIVATE -Wall -Wextra)
set_target_properties(library-user PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

# A program that was built for a release cannot load a sanitized library.
if(NOT LIGHTCONE_SANITIZE)
  add_test(NAME release_test
    COMMAND python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/release_test.py ${PROJECT_BINARY_DIR}
            ${TEST_RESULTS}/release_test.tap)
  set_tests_properties(release_test PROPERTIES LABELS release SKIP_RETURN_CODE 77 TIMEOUT 1200)
endif()
