import re
from pathlib import Path

from setuptools import Extension, find_packages, setup

# These two are other people's names on PyPI, so they install inside flintcore.
MOVED = {"flintcore.series": "series", "flintcore.roots": "roots"}
PLOT = ["matplotlib>=3.7"]
DASK = ["distributed>=2024.1"]
TEST = [
    *PLOT,
    *DASK,
    "pytest>=8",
    "pytest-xdist",
    "build",
    "jsonschema",
    "psutil",
    "scipy",
    "sympy",
]

here = Path(__file__).parent
sources, headers = (
    sorted(path.relative_to(here).as_posix() for path in here.glob(f"series/native/*.{ending}"))
    for ending in "ch"
)
# Optional: where it cannot be built, the install goes on and Python does its work.
kernel = Extension("flintcore.series.native._kernel", sources, depends=headers, optional=True)
readme = here / "README.md"
version = re.search(r'__version__ = "(.+)"', (here / "flintcore/__init__.py").read_text("utf-8"))[1]
packages = set(find_packages(include=["flintcore", "flintcore.*"]))
for package, folder in MOVED.items():
    packages |= {package, *(f"{package}.{name}" for name in find_packages(folder))}

setup(
    name="flintcore",
    version=version,
    description="ODE boundary value and eigenvalue problems: many digits, proofs and approximants",
    long_description=readme.read_text("utf-8") if readme.exists() else "",
    long_description_content_type="text/markdown",
    author="the flintcore authors",
    license="MIT",
    python_requires=">=3.11",
    packages=sorted(packages),
    package_dir={"flintcore": "flintcore", **MOVED},
    package_data={
        "flintcore": ["py.typed"],
        "flintcore.cli": ["schema.json"],
        "flintcore.problem": ["entries/*.toml"],
    },
    ext_modules=[kernel],
    install_requires=[
        "python-flint>=0.9,<0.10",
        "gmpy2>=2.2",
        "mpmath>=1.3",
        "numpy>=1.24",
        "threadpoolctl>=3.5",
        "click>=8.1",
        "rich>=13",
    ],
    extras_require={
        "plot": PLOT,
        "dask": DASK,
        "test": TEST,
        "dev": [*TEST, "ruff>=0.17,<0.18", "mypy>=2.5,<2.6", "import-linter>=2.18"],
    },
    entry_points={"console_scripts": ["flintcore = flintcore.cli.main:command"]},
    classifiers=[
        "Intended Audience :: Science/Research",
        "Programming Language :: Python :: 3",
        "Topic :: Scientific/Engineering :: Mathematics",
        "Topic :: Scientific/Engineering :: Physics",
        "Typing :: Typed",
    ],
)
