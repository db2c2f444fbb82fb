foreach(part proto record collector audit server client)
  add_subdirectory(${part})
endforeach()

if(LIGHTCONE_SANITIZE)
  lightcone_test(leak_canary SOURCES leak_canary.c USES support)
endif()
