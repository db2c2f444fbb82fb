# lightcone_fuzzer(NAME SOURCES file... USES target...) makes the target fuzz-NAME, for tests/fuzz/run.
# Other builds only compile it, so that it cannot rot. Its first inputs are the files in seeds/NAME,
# and those that a program fuzz-NAME-seeds writes into the directory it is given.
function(lightcone_fuzzer name)
  cmake_parse_arguments(ARG "" "" "SOURCES;USES" ${ARGN})
  if(LIGHTCONE_FUZZ)
    add_executable(fuzz-${name} ${ARG_SOURCES})
    target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(fuzz-${name} OBJECT ${ARG_SOURCES})
  endif()
  target_link_libraries(fuzz-${name} PRIVATE ${ARG_USES})
  target_compile_options(fuzz-${name} PRIVATE -Wall -Wextra)
endfunction()

lightcone_fuzzer(json SOURCES history_fuzz.c exercise_audit.c USES audit)
lightcone_fuzzer(edn SOURCES history_fuzz.c exercise_audit.c USES audit)
lightcone_fuzzer(trace SOURCES trace_fuzz.c exercise_audit.c USES audit)
add_executable(fuzz-trace-seeds trace_seeds.c)
target_link_libraries(fuzz-trace-seeds PRIVATE audit_scene)
lightcone_fuzzer(checker-state SOURCES checker_state_fuzz.c USES audit_forward audit_scene)
lightcone_fuzzer(driver-state SOURCES driver_state_fuzz.c USES audit_driver audit_scene)
lightcone_fuzzer(certificate SOURCES certificate_fuzz.c USES audit_report)

lightcone_fuzzer(resp SOURCES resp_fuzz.c USES resp)
lightcone_fuzzer(txn SOURCES txn_fuzz.c USES cli_syntax lightcone_static)
lightcone_fuzzer(import SOURCES import_fuzz.c USES etcd_client)
lightcone_fuzzer(http SOURCES http_fuzz.c USES wire)
lightcone_fuzzer(protocol-guess SOURCES protocol_guess_fuzz.c USES wire)
set(memory_storage ../sim/world/memory_database.c ../sim/world/memory_disk.c)
lightcone_fuzzer(frame SOURCES frame_fuzz.c ../sim/world/lone_node.c ${memory_storage}
                 USES native_front node cores)
lightcone_fuzzer(redis SOURCES redis_fuzz.c ../sim/world/lone_node.c ${memory_storage}
                 USES redis_front node cores)
lightcone_fuzzer(log SOURCES log_fuzz.c ${memory_storage} USES storage)
lightcone_fuzzer(state SOURCES state_fuzz.c ${memory_storage} USES storage)
lightcone_fuzzer(backup SOURCES backup_fuzz.c ${memory_storage} USES storage)
lightcone_fuzzer(follower_state SOURCES follower_state_fuzz.c ../sim/world/memory_disk.c
                 USES audit_follow)
