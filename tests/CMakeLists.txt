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
add_test(NAME chaos_test COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cluster/chaos --duration 45s)
add_test(NAME package_test
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cluster/package_test ${PROJECT_BINARY_DIR}
          ${TEST_RESULTS}/package_test.tap)
add_test(NAME clone_test
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/cluster/clone_test ${TEST_RESULTS}/clone_test.tap)
set_tests_properties(compose_test chaos_test package_test clone_test
  PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 1800)
# One at a time, so that the first makes the images and the others find them.
set_tests_properties(compose_test chaos_test package_test
  PROPERTIES LABELS compose RESOURCE_LOCK docker)
set_tests_properties(clone_test PROPERTIES LABELS clone)

# Costly tests start first, so that the other suites run beside them.
set_tests_properties(compose_test chaos_test package_test PROPERTIES COST 100)

add_executable(chaos-load cluster/chaos_load.c) # Built here only for the compiler and the linter.
target_link_libraries(chaos-load PRIVATE lightcone Threads::Threads)
target_compile_options(chaos-load PRIVATE -Wall -Wextra)
set_target_properties(chaos-load PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

add_subdirectory(alerts)
add_subdirectory(bench/audit)
add_subdirectory(compat)
add_subdirectory(follow)
add_subdirectory(fuzz)
add_subdirectory(power)
add_subdirectory(recipes)
add_subdirectory(report)
add_subdirectory(release)
