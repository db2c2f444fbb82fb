pkg_check_modules(CRITERION REQUIRED IMPORTED_TARGET criterion)

# tests/run counts the cases in NAME.tap here, for a suite that writes one.
set(TEST_RESULTS ${PROJECT_BINARY_DIR}/test-results)
file(MAKE_DIRECTORY ${TEST_RESULTS})

# lightcone_test(NAME SOURCES file... USES target...) builds build/tests/NAME and registers it.
function(lightcone_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;USES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_USES} PkgConfig::CRITERION)
  target_compile_options(${name} PRIVATE -Wall -Wextra)
  if(LIGHTCONE_SANITIZE)
    target_sources(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests/unit/runner_leaks.c)
  endif()
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  add_test(NAME ${name} COMMAND ${name} --tap=${TEST_RESULTS}/${name}.tap)
endfunction()

add_subdirectory(unit)
add_subdirectory(cluster)
add_subdirectory(bench/etcd_load)
add_subdirectory(sim/suite)

add_test(NAME quickstart_test
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cluster/quickstart_test ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
set_tests_properties(quickstart_test PROPERTIES RUN_SERIAL ON) # It takes the default ports.

add_test(NAME compose_test
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cluster/compose_test ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
          ${TEST_RESULTS}/compose_test.tap)
set_tests_properties(compose_test PROPERTIES LABELS compose SKIP_RETURN_CODE 77 TIMEOUT 1800)
add_subdirectory(bench/audit)
add_subdirectory(fuzz)
