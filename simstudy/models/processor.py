"""The instructions that compiled code may use on this processor."""

#: LLVM applies features in order, so at their end this turns off all that needs Arm's SVE.
SVE_OFF = ",-sve"


def host_features() -> str:
    """Return the processor's features, as LLVM takes them."""
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # Some systems do not tell; the processor's name implies them.
        return ""
    listed = str(features.flatten())
    # Linux on Apple's M4 may list SVE2 without SVE. LLVM takes the one to imply the other, and
    # emits instructions that the processor lacks.
    if features.get("sve2") and not features.get("sve"):
        return listed + SVE_OFF
    return listed
