#!/bin/sh
# Bring the store up to date with the files beside this script. Only what has changed is worked on.
set -eu
here=$(dirname "$0")

kb load "$here/rules.kb" --source policy --replace
kb load "$here/users.csv" --as '?user status ?status' --source users --replace
kb load "$here/members.csv" --as '?member member-of ?group' --source members --replace
kb load "$here/folders.csv" --as '?folder inside ?parent' --source folders --replace
kb load "$here/grants.csv" --as 'grant ?group ?role ?folder' --source grants --replace
