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

# One build of the samplers and the machine for each instruction set, on vectors of `parts`
# registers. entry.h picks at run time.
function(add_build name parts)
  add_library(${name} OBJECT ${SOURCES}/kernels.cc ${SOURCES}/machine.cc)
  target_compile_definitions(${name} PRIVATE POMP_BUILD=${name} POMP_PARTS=${parts})
  target_compile_options(${name} PRIVATE -Wall -Wextra -fno-math-errno -ffp-contract=off ${ARGN})
  target_link_libraries(pypomp_samplers PRIVATE ${name})
endfunction()

add_build(baseline 4)
add_build(baseline_narrow 1)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" POMP_X86)
if(POMP_X86)
  add_build(avx2 4 -mavx2 -mfma)
  add_build(avx2_narrow 1 -mavx2 -mfma)
  add_build(avx512 2 -mavx512f -mavx512dq -mfma)
endif()

install(TARGETS pypomp_samplers LIBRARY DESTINATION pypomp_plugins/samplers)
