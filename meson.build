project(
  'mtp2core',
  version: '0.3.0',
  license: 'MIT',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11,c11'],
)

remedy = 'Install GCC or Clang, and name it in the environment variable CC.'
if host_machine.system() == 'windows'
  remedy = 'Install a current MinGW-w64, put its bin folder on PATH, and set CC=gcc.'
endif
if not add_languages('c', native: false, required: false)
  error('mtp2core needs a C compiler, and none that works was found.', remedy)
endif
cc = meson.get_compiler('c')
if cc.get_argument_syntax() == 'msvc'
  error('mtp2core cannot be built with MSVC or clang-cl: its kernels are in GNU C.', remedy)
endif

# The same rounding on every processor: see src/algebra/fused.h.
add_project_arguments('-ffp-contract=off', language: 'c')

libraries = [cc.find_library('m', required: false)]
if host_machine.system() == 'windows'
  add_project_link_arguments('-static', language: 'c')  # so no DLL of the compiler's is needed
  if cc.get_id() == 'gcc' and host_machine.cpu_family() == 'x86_64'
    # GCC spills AVX registers to a stack that it has not aligned for them (its bug 54412).
    unaligned_moves = '-Wa,-muse-unaligned-vector-move'
    if not cc.has_argument(unaligned_moves)
      error('mtp2core needs binutils 2.38 or later, or its vector code can crash.', remedy)
    endif
    add_project_arguments(unaligned_moves, language: 'c')
  endif
else
  libraries += dependency('threads')
endif

py = import('python').find_installation(pure: false)

# Each src/FOLDER/NAME.pyx becomes mtp2core._kernels.NAME; its .pyi and .pxd are in that package.
# The public compiled interface, which mtp2core/kernels.pxd declares, is one level up.
packages = {'kernels': 'mtp2core'}
foreach file : run_command(
  py, '-c', 'from glob import glob; print(*sorted(glob("src/*/*.pyx")))', check: true,
).stdout().split()
  packages += {import('fs').stem(file): 'mtp2core._kernels'}
endforeach

modules = []
c_files = []
foreach name, package : packages
  modules += package + '.' + name
  c_files += name + '.c'
endforeach

sources = files(run_command(
  py, '-c', 'from glob import glob; print(*glob("src/**/*.*[!~]", recursive=True), *glob("mtp2core/**/*.pxd", recursive=True))',
  check: true,
).stdout().split())

# Cython's memoryview code is most of a small kernel, so it is compiled once, as its own module.
shared_code = custom_target(
  output: '_cyutility.c',
  command: [
    py, '-m', 'cython', '-3', '-X', 'freethreading_compatible=True',
    '--generate-shared', '@OUTPUT@',
  ],
)
py.extension_module('_cyutility', shared_code, subdir: 'mtp2core/_kernels', install: true)

translated = custom_target(
  'kernels in C',
  output: c_files,
  command: [
    py, files('tools/translate.py'), modules,
    '--folder', '@OUTDIR@',
    '--shared', 'mtp2core._kernels._cyutility',
    get_option('boundscheck') ? ['--boundscheck'] : [],
  ],
  depend_files: sources,
)

position = 0
foreach name, package : packages
  py.extension_module(
    name, translated[position],
    include_directories: ['src/algebra', 'src/fits', 'src/mesh', 'src/sample'],
    dependencies: libraries,
    subdir: package.replace('.', '/'),
    install: true,
  )
  position += 1
endforeach

# A record of the kernels' sources, by which the tests tell a stale installed copy.
custom_target(
  output: 'sources.json',
  command: [py, '-I', files('mtp2core/_build/sources.py')],
  capture: true,
  depend_files: sources,
  install: true,
  install_dir: py.get_install_dir() / 'mtp2core/_kernels',
  install_tag: 'python-runtime',
)

# Running Python in the checkout leaves bytecode caches, which must stay out of the wheel.
caches = run_command(
  py, '-c', 'import glob; print(*glob.glob("**/__pycache__", root_dir="mtp2core", recursive=True))',
  check: true,
).stdout().split()
install_subdir(
  'mtp2core',
  exclude_directories: caches,
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
)
