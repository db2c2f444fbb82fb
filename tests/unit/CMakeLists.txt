foreach(part proto record collector audit server client)
  add_subdirectory(${part})
endforeach()

if(LIGHTCONE_SANITIZE)
  lightcone_test(leak_canary SOURCES leak_canary.c USES support)
endif()

add_test(NAME layers_test COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/layers_test ${PROJECT_SOURCE_DIR})
add_test(NAME links_test COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/links_test)
