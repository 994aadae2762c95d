#!/usr/bin/env bash
# Runs the tests on a Windows build of Python, under Wine:
#
#     bash tests/windows/run.sh FOLDER [arguments for pytest]
#
# It needs pip, micromamba and Debian's wine, wine64 and gcc-mingw-w64-x86-64-win32. FOLDER gets
# Python, the packages and Wine's own files, about 2 GB, and a later run reuses them.
set -euo pipefail
folder=$(realpath -m "${1:?name a folder for the Windows installation}")
shift
cd "$(dirname "$0")/../.."
python=$folder/python
site=$python/Lib/site-packages
export WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=;winedbg.exe="
export KMP_AFFINITY=disabled # MKL's OpenMP would ask for the NUMA layout, which Wine 8 cannot give.
export OPENBLAS_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONDONTWRITEBYTECODE PYTHONPATH PYOMO_SNOPT_AUTOREGISTER PYOMO_SNOPT_REPLACE_IPOPT

install() {
    pip install -q --no-compile --platform win_amd64 --python-version 3.12 --only-binary=:all: \
        --target "$site" "$@"
}
# Python cannot start under Wine with a file as its standard output, so it gets a pipe.
windows_python() { wine "$python/python.exe" "$@" </dev/null 2>&1 | cat; }

rm -rf "$folder/dist"
pip wheel -q --no-deps --wheel-dir "$folder/dist" .
wheel=$(echo "$folder"/dist/*.whl)

if [ ! -e "$folder/ready" ]; then
    micromamba create -y -q --platform win-64 -p "$python" -c conda-forge python=3.12
    # This pip reads the requirements' markers as on Linux, so what Windows adds is named here.
    install "$wheel[fast,test]" mkl threadpoolctl colorama tzdata pip
    # --target misplaces MKL's libraries. On Windows, pip puts them beside python.exe.
    cp -rlf "$site/Library" "$python" && rm -r "$site/Library"
    winecfg -v win10
    # Wine 8 lacks CopyFile2, and parts of WMI and of the C run-time library.
    echo "import _winapi; del _winapi.CopyFile2" >"$site/wine.pth"
    rm -f "$python/DLLs/_wmi.pyd"
    cp "$python/ucrtbase.dll" "$WINEPREFIX/drive_c/windows/system32"
    # Dask waits for the coarse ticks of Windows's clock, and Wine's clock is finer.
    echo "import functools, time; time.time = functools.partial(lambda t: t() * 64 // 1 / 64, time.time)" \
        >>"$site/wine.pth"
    touch "$folder/ready"
fi
WINEDLLOVERRIDES+=";ucrtbase=n,b"
rm -rf "$site"/pyomo_snopt*
install --no-deps "$wheel"

echo "== Windows's own pip finds the extra large complete"
windows_python -m pip install -q --dry-run --no-index "pyomo-snopt[large]"

echo "== The installed solver, from outside the checkout"
cp examples/quick_start.py "$folder"
(cd "$folder" && windows_python quick_start.py) | grep "cost = 17.0140"

echo "== Two builds of a small snopt7.dll"
dlls=$folder/dlls
compile() { x86_64-w64-mingw32-gcc -O1 -Wall -Werror -shared "$@"; }
mkdir -p "$dlls/gfortran" "$dlls/intel"
compile -o "$dlls/gfortran/snopt7.dll" tests/windows/{snopt7,runtime}.c
compile -o "$dlls/intel/runtime.dll" tests/windows/runtime.c
compile -o "$dlls/intel/snopt7.dll" -DUPPER_CASE tests/windows/snopt7.c "$dlls/intel/runtime.dll"

echo "== The tests"
SNOPT_TEST_DLLS=Z:$dlls windows_python -m pytest -q -p no:cacheprovider -m "not native" "$@"
