# What `cmake --install` and `cpack` deliver. docs/getting-started/install.md lists it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(here ${CMAKE_CURRENT_SOURCE_DIR})
set(made ${CMAKE_CURRENT_BINARY_DIR})

# The man page and the completion come from the program's --help, so that they cannot fall behind.
function(install_program name summary)
  install(TARGETS ${name})
  if(CMAKE_CROSSCOMPILING AND NOT CMAKE_CROSSCOMPILING_EMULATOR)
    message(STATUS "${name} cannot run here, so it gets no man page and no completion")
    return()
  endif()
  set(awk awk -v program=${name} -f ${here}/help.awk)
  add_custom_command(OUTPUT ${name}.1.gz ${name}.bash
    COMMAND ${name} --help > ${name}.help
    COMMAND ${awk} -f ${here}/completion.awk ${name}.help > ${name}.bash
    COMMAND ${awk} -f ${here}/man.awk -v version=${PROJECT_VERSION} -v summary=${summary}
            ${name}.help > ${name}.1
    COMMAND gzip -9nf ${name}.1
    DEPENDS ${name} help.awk completion.awk man.awk
    VERBATIM)
  add_custom_target(${name}-manual ALL DEPENDS ${name}.1.gz ${name}.bash)
  install(FILES ${made}/${name}.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES ${made}/${name}.bash RENAME ${name}
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endfunction()

install_program(kv-server "run a replica of a Lightcone cluster")
install_program(kv-collector "gather the traces of a Lightcone cluster")
install_program(kv-cli "read, write and manage a Lightcone cluster")
install_program(kv-bench "load a Lightcone cluster and check its replies")
install_program(kv-audit "decide whether a run was linearizable")
install_program(kv-sim "run a Lightcone cluster in a seeded simulation")

install(PROGRAMS ../quickstart ../make-certs DESTINATION ${CMAKE_INSTALL_DATADIR}/lightcone)
install(FILES ../alerts.yaml ../dashboard.json DESTINATION ${CMAKE_INSTALL_DATADIR}/lightcone)
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/lightcone)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/lightcone)

# systemd looks in lib/, whatever the system calls its library directory.
install(FILES lightcone-server.service lightcone-collector.service lightcone-auditor.service
  DESTINATION lib/systemd/system)
install(FILES sysusers.conf RENAME lightcone.conf DESTINATION lib/sysusers.d)

# The library. Both descriptions find it from their own place, so the prefix may be chosen late.
set(cmake_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Lightcone)
install(TARGETS lightcone EXPORT Lightcone INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT Lightcone NAMESPACE Lightcone:: FILE LightconeConfig.cmake DESTINATION ${cmake_dir})
write_basic_package_version_file(LightconeConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${made}/LightconeConfigVersion.cmake DESTINATION ${cmake_dir})

file(RELATIVE_PATH include_from_pkgconfig
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(lightcone.pc.in lightcone.pc @ONLY)
install(FILES ${made}/lightcone.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME lightcone)
set(CPACK_PACKAGE_CONTACT "The Lightcone project" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "replicated key-value store that audits its own runs")
set(CPACK_PACKAGE_DESCRIPTION
"Replicas run Raft and ABD and stream their traces to a collector. An auditor
decides from those, without trusting any clock, whether a run was linearizable.
This package has the daemons, the tools and the C client library.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, openssl")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
  ${here}/debian/postinst ${here}/debian/prerm ${here}/debian/postrm ${here}/debian/triggers)
include(CPack)
