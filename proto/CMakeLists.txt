lightcone_library(support
  SOURCES support/arena.c support/base.c support/buffer.c support/cursor.c support/error.c
          support/id_map.c support/json_writer.c support/log.c support/metrics.c support/options.c
          support/environment.c support/pool.c
          support/table_memory.c support/text.c support/unicode.c
  USES PkgConfig::XXHASH)

lightcone_library(pages SOURCES support/pages.c USES support)

# Kept apart from `support` so that the protocol cores cannot link it.
lightcone_library(system
  SOURCES support/system.c support/system_disk.c
  USES support)

# Only the daemons start its thread.
lightcone_library(log_queue SOURCES support/log_queue.c USES system Threads::Threads)

find_program(PROTOC_C protoc-c REQUIRED)
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/generated)

# lightcone_schema(TARGET FOLDER NAME...) compiles each proto/FOLDER/NAME.proto.
function(lightcone_schema target folder)
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/proto/${folder}/\\1.proto"
       OUTPUT_VARIABLE inputs)
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_BINARY_DIR}/generated/proto/${folder}/\\1.pb-c.c"
       OUTPUT_VARIABLE sources)
  list(TRANSFORM sources REPLACE "c$" "h" OUTPUT_VARIABLE headers)
  add_custom_command(OUTPUT ${sources} ${headers} DEPENDS ${inputs}
    COMMAND ${PROTOC_C} -I ${PROJECT_SOURCE_DIR} --c_out=${PROJECT_BINARY_DIR}/generated ${inputs})
  add_library(${target} STATIC ${sources})
  target_link_libraries(${target} PUBLIC PkgConfig::PROTOBUF_C)
endfunction()

lightcone_schema(generated_schema schema operation client peer upload frame)
lightcone_schema(etcd_schema etcd etcd)
lightcone_library(etcd_wire SOURCES etcd/fields.c etcd/grpc.c USES support)

lightcone_library(schema
  SOURCES schema/feature_level.c schema/message.c schema/operation.c
          schema/validation.c schema/validation_import.c schema/validation_steps.c
  USES generated_schema support)

lightcone_library(vector_clock SOURCES clock/vector_clock.c USES schema)
lightcone_library(framing
  SOURCES wire/address.c wire/frame.c wire/http.c wire/protocol_guess.c
  USES vector_clock)
lightcone_library(access SOURCES wire/access.c USES support PkgConfig::OPENSSL)
lightcone_library(wire
  SOURCES wire/connection.c wire/descriptors.c wire/listener.c wire/monitor.c wire/read_buffer.c
          wire/reload.c wire/resolver.c wire/security.c wire/tls.c
  USES framing access log_queue PkgConfig::UV Threads::Threads)
