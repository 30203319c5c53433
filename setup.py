"""Install the three top-level folders under the `seedbeam` namespace, and build the kernels."""

from pathlib import Path

from setuptools import Extension, find_packages, setup

LAYERS = ["io", "transforms", "pipeline"]
KERNELS = Path("io/kernels")

setup(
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
