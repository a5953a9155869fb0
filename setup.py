"""The fused CPU kernels. With no C compiler the package installs, and NumPy does the work."""

from glob import glob

from setuptools import Extension, setup

FUSED = "loa_tf/priors/fused"

setup(
    ext_modules=[
        Extension(
            "loa_tf.priors.fused._kernel",
            sources=[f"{FUSED}/{name}.c" for name in ("module", "portable", "avx2", "avx512")],
            depends=sorted(glob("loa_tf/priors/*/*.h")),
            extra_compile_args=["-O3", "-fno-wrapv", "-fno-math-errno", "-ffp-contract=fast"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
