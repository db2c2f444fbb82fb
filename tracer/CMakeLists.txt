add_subdirectory(record)
add_subdirectory(collector)
add_subdirectory(audit)
