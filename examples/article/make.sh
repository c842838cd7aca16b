#!/bin/sh
# Run three studies, and compile a two-column article from what the commands print.
#
#   make.sh [KEY=VALUE ...]     writes article.pdf, and all its parts, into the current folder
set -eu
here=$(dirname "$0")

for study in paper nine_methods accelerated; do
    simstudy run "$here/../$study.yaml" "output_dir=$study" keep_estimates=true "$@" >/dev/null
    simstudy show "$study" --format latex --methods --measures bias rmse coverage >"$study-methods.tex"
    simstudy show "$study" --format latex --findings >"$study-findings.tex"
done

simstudy show paper --format latex --where parameter=shape shape=1.5 --measures bias rmse \
    --columns measure estimator --no-mcse --decimals 3 --bold >paper-table.tex
simstudy plot paper --format latex --where parameter=shape --measures mse_ratio \
    -o paper.pdf >paper-figure.tex

simstudy show nine_methods --format latex --measures bias rmse --rows parameter n measure \
    --columns estimator --no-mcse --decimals 3 --ranks >nine_methods-table.tex
simstudy compare nine_methods --format latex --measures bias rmse --only overall \
    >>nine_methods-table.tex
simstudy plot nine_methods --format latex --measures bias rmse --width column \
    -o nine_methods.pdf >nine_methods-figure.tex

simstudy show accelerated --format latex --where parameter=B10 --measures coverage median_bias \
    >accelerated-table.tex
simstudy plot accelerated --format latex --where parameter=B10 --measures coverage median_bias \
    --width column -o accelerated.pdf >accelerated-figure.tex

pdflatex -interaction=nonstopmode -halt-on-error -jobname=article "$here/article.tex" >/dev/null
