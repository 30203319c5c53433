"""Install the three top-level folders under the name `seedbeam`, and build the kernels."""

from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py

LAYERS = ["io", "transforms", "pipeline"]
KERNELS = Path("io/kernels")


class BuildPackage(build_py):
    """Make `seedbeam` a regular package, or a clone of that name would hide what is installed."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            package = Path(self.build_lib, "seedbeam")
            (package / "__init__.py").write_text('"""Move seismic archives to miniSEED 3."""\n')
            (package / "py.typed").touch()


setup(
    cmdclass={"build_py": BuildPackage},
    package_dir={f"seedbeam.{layer}": layer for layer in LAYERS},
    packages=[
        f"seedbeam.{name}"
        for name in find_packages(include=LAYERS + [f"{layer}.*" for layer in LAYERS])
    ],
    package_data={"": ["py.typed", "*.pyi", "*.json", "*.html", "*.css", "*.js"]},
    include_package_data=False,
    ext_modules=[
        Extension(
            "seedbeam.io.kernels._native",
            sources=sorted(map(str, KERNELS.rglob("*.c"))),
            depends=sorted(map(str, KERNELS.rglob("*.h"))),
            include_dirs=[str(KERNELS)],
            # Fused multiply-adds would let statistics differ between processors.
            extra_compile_args=["-std=c11", "-O3", "-ffp-contract=off", "-fvisibility=hidden"],
        )
    ],
)
