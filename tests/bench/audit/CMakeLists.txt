add_executable(make-trace make_trace.c)
target_link_libraries(make-trace PRIVATE audit_scene)
target_compile_options(make-trace PRIVATE -Wall -Wextra)
set_target_properties(make-trace PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
