"""The fused CPU kernel. It is optional: with no C compiler the package installs, and Keras does the work."""

from setuptools import Extension, setup

FUSED = "loa_tf/priors/fused"

setup(
    ext_modules=[
        Extension(
            "loa_tf.priors.fused._kernel",
            sources=[f"{FUSED}/{name}.c" for name in ("module", "portable", "avx2", "avx512")],
            depends=[f"{FUSED}/{name}.h" for name in ("job", "kernel", "rows", "convolve", "pointwise")],
            extra_compile_args=["-O3", "-fno-wrapv", "-fno-math-errno", "-ffp-contract=fast"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
