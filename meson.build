project(
  'mtp2core', 'c', 'cython',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
libm = meson.get_compiler('c').find_library('m', required: false)

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-I', meson.project_source_root(),
  '-X', 'language_level=3,wraparound=False,cdivision=True',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checked),
]

# Each src/NAME.pyx becomes mtp2core._kernels.NAME; its .pyi and .pxd are in mtp2core/_kernels.
fs = import('fs')
foreach name : fs.read('src/kernels.txt').split()
  py.extension_module(
    name, 'src' / name + '.pyx',
    cython_args: cython_args + ['--module-name', 'mtp2core._kernels.' + name],
    include_directories: 'src',
    dependencies: libm,
    subdir: 'mtp2core/_kernels',
    install: true,
  )
endforeach

# The public compiled interface, which mtp2core/kernels.pxd declares.
py.extension_module(
  'kernels', 'src/kernels.pyx',
  cython_args: cython_args + ['--module-name', 'mtp2core.kernels'],
  subdir: 'mtp2core',
  install: true,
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
