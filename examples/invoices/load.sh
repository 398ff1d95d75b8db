#!/bin/sh
# Brings the store up to date with the workbook, as of a day: today, unless one is given.
set -eu
here=$(dirname "$0")
sheet() { kb load "$here/invoices.xlsx" --sheet "$1" --source "$1" --replace --as "$2"; }

kb load "$here/rules.kb" --source rules --replace
kb index '?i due ?day' --sorted '?day'
sheet Invoices '?invoice billed-to ?customer, ?invoice sent ?sent, ?invoice terms ?terms_months'
sheet Lines 'line ?invoice ?line ?quantity ?price'
sheet Payments 'payment ?reference ?invoice ?amount'
echo "today ${1:-$(date +%F)}" | kb load - --source clock --replace
