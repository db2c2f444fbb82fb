add_library(unit_fixtures STATIC fixtures.c)
target_link_libraries(unit_fixtures PUBLIC framing system PkgConfig::CRITERION)

lightcone_test(proto_test
  SOURCES access_test.c connection_test.c containers_test.c frame_test.c http_test.c options_test.c
          guesses_test.c schema_test.c steps_test.c system_test.c text_test.c token_file_test.c
  USES unit_fixtures wire)
