foreach(part proto record collector audit server client)
  add_subdirectory(${part})
endforeach()
