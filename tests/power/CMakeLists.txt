# journal.c passes file offsets to the kernel as a 64-bit machine does.
if(CMAKE_SIZEOF_VOID_P EQUAL 8)
  lightcone_test(power_test
    SOURCES cuts.c history.c image.c journal.c power_test.c
            ../sim/world/lone_node.c ../../server/daemon/directory.c
    USES simulator node cores lmdb_database unit_fixtures)
  target_compile_definitions(power_test PRIVATE FORMATS_DIR="${PROJECT_SOURCE_DIR}/tests/cluster/formats")
endif()
