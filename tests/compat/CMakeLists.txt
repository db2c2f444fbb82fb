add_test(NAME compat_test
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run quick --no-build --build-dir ${PROJECT_BINARY_DIR}
          --tap ${TEST_RESULTS}/compat_test.tap)

# kv-server's own objects, linked with the other build of the cores.
get_target_property(server_libraries kv-server LINK_LIBRARIES)
list(TRANSFORM server_libraries REPLACE "^cores$" cores_with_planted_bugs)
lightcone_program(kv-server-planted
  SOURCES planted_server.c $<TARGET_OBJECTS:kv-server> USES ${server_libraries})
set_target_properties(kv-server-planted
  PROPERTIES EXCLUDE_FROM_ALL ON RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
