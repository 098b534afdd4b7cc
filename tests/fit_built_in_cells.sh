#!/usr/bin/env bash
# Refits the built-in cells from the measured data. Each keeps its own limits.
set -euo pipefail
cd "$(dirname "$0")/.."
measured=$(python -m tests.support.measured_data)
[[ -n $measured ]] || exit 1

fit() {
  local name=$1 folder=$measured/data/cells/$2 files=()
  for stem in "${@:3}"; do files+=("$folder/$stem.csv.gz"); done
  cellbench identify "${files[@]}" --cell "$name" --out "profiles/library/cells/$name.yaml"
}

fit panasonic-18650pf nca-panasonic-18650pf 25degC_ocv_c20 {25,10,0}degC_hppc {25,10}degC_mixed1 0degC_udds
fit lg-hg2 nmc-lg-hg2 25degC_ocv_c20 {40,25,10,0}degC_hppc 25degC_mixed1 0degC_udds
fit a123-lfp lfp-a123-uccs 25degC_ocv_c30_{discharge,charge} {5,45}degC_udds
