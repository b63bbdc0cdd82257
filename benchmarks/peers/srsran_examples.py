"""Builds srsRAN 4G's `pdsch_enodeb` and `pdsch_ue` from a checkout, which is only read.

Its own CMake needs six more libraries and builds far more. This takes the LTE downlink and the
ZeroMQ radio, and needs gcc, g++, AVX2, libzmq3-dev and libfftw3-dev.
"""

import re
import subprocess
from pathlib import Path

PROGRAMS = ("pdsch_enodeb", "pdsch_ue")
# Tests, 5G, NB-IoT, sidelink, the uplink, other processors and other radios.
UNUSED = re.compile(
    r"test|_nr|nbiot|_sl\b|_ul\b|neon|ldpc|polar|gnb/|channel/|dmrs_|csi|ssb|prach|pucch|pusch"
    r"|/np|/ns|/pss[sc]|/ssss|/pscch|/psbch|/sci|rf_(blade|skiq|soapy)"
)
OTHERS = ("common/gen_mch_tables.c", "phy/channel/ch_awgn.c", "phy/channel/gauss.c")
FLAGS = (
    *("-O1", "-w", "-march=native", "-ffunction-sections", "-fdata-sections"),
    *("-D_GNU_SOURCE", "-DENABLE_ZEROMQ"),
    *(f"-DLV_HAVE_{feature}" for feature in ("SSE", "AVX", "AVX2", "FMA")),
)
LIBRARIES = ("-Wl,--gc-sections", "-lzmq", "-lfftw3f", "-lm", "-lpthread", "-ldl")


def build(checkout: Path, folder: Path) -> None:
    """Puts both programs in `folder`. What is there from an earlier call is kept."""
    library, folder = checkout.resolve() / "lib", folder.resolve()
    (folder / "srsran").mkdir(parents=True, exist_ok=True)
    version = (library / "include/srsran/version.h.in").read_text()
    (folder / "srsran/version.h").write_text(re.sub(r"@\w+@", "0", version))
    # Reading immintrin.h would be most of each file's time.
    (folder / "intrinsics.h").write_text("#include <immintrin.h>\n")
    flags = [*FLAGS, "-I.", f"-I{library / 'include'}"]

    def make(name: str, *command: str | Path) -> str:
        if not (folder / name).exists():
            subprocess.run([*command, "-o", name], cwd=folder, check=True)
        return name

    def compiled(source: Path) -> str:
        c = ["gcc", "-std=c99", "-include", "intrinsics.h"] if source.suffix == ".c" else ["g++"]
        return make(f"{source.parent.name}-{source.stem}.o", *c, *flags, "-c", source)

    make("intrinsics.h.gch", "gcc", "-std=c99", *flags, "intrinsics.h")
    sources = [
        source
        for source in sorted((library / "src/phy").rglob("*.c"))
        if not UNUSED.search(source.relative_to(library).as_posix())
    ]
    sources += [library / "src" / name for name in (*OTHERS, "phy/utils/random.cpp")]
    objects = [compiled(source) for source in sources]
    (folder / "quiet.c").write_text("void srsran_debug_handle_crash(int argc, char** argv) {}\n")
    for name in PROGRAMS:
        main = compiled(library / f"examples/{name}.c")
        make(name, "g++", main, *objects, compiled(folder / "quiet.c"), *LIBRARIES)
