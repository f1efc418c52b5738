cmake_minimum_required(VERSION 3.20...3.31)
project(pypomp_samplers LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(SOURCES plugins/pypomp_plugins/samplers/cpp)

# The FFI headers are found without importing jaxlib, whose start-up we don't need.
find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

add_library(pypomp_samplers MODULE ${SOURCES}/draws_ffi.cc ${SOURCES}/steps_ffi.cc)
target_include_directories(pypomp_samplers SYSTEM PRIVATE "${JAXLIB}/include")
set_target_properties(pypomp_samplers PROPERTIES PREFIX "lib" SUFFIX ".so")

# One build of a source for each instruction set, on vectors of `parts` registers.
# entry.h picks at run time.
function(add_build source isa parts)
  add_library(${isa} OBJECT ${SOURCES}/${source})
  target_compile_definitions(${isa} PRIVATE POMP_ISA=${isa} POMP_PARTS=${parts})
  target_compile_options(${isa} PRIVATE -Wall -Wextra -fno-math-errno ${ARGN})
  target_link_libraries(pypomp_samplers PRIVATE ${isa})
endfunction()

add_build(kernels.cc baseline 4 -ffp-contract=fast)
add_build(machine.cc machine_baseline 2 -ffp-contract=off)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" POMP_X86)
if(POMP_X86)
  target_compile_definitions(pypomp_samplers PRIVATE POMP_X86)
  set(AVX2 -mavx2 -mfma)
  set(AVX512 -mavx512f -mavx512dq -mfma)
  add_build(kernels.cc avx2 4 -ffp-contract=fast ${AVX2})
  add_build(kernels.cc avx512 4 -ffp-contract=fast ${AVX512})
  add_build(kernels.cc avx512_short 2 -ffp-contract=fast ${AVX512})
  add_build(machine.cc machine_avx2 2 -ffp-contract=off ${AVX2})
  add_build(machine.cc machine_avx512 2 -ffp-contract=off ${AVX512})
endif()

install(TARGETS pypomp_samplers LIBRARY DESTINATION pypomp_plugins/samplers)
