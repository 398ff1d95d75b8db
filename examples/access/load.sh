#!/bin/sh
# Bring the store up to date with the files beside this script. Only what has changed is worked on.
set -eu
here=$(dirname "$0")

kb load "$here/rules.kb" --source policy --replace
# Names are text, even a user 1001 or a folder 2024, since that is what the service is asked about.
kb load "$here/users.csv" --as '?user status ?status' --text user --source users --replace
kb load "$here/members.csv" --as '?member member-of ?group' --text member --text group --source members --replace
kb load "$here/folders.csv" --as '?folder inside ?parent' --text folder --text parent --source folders --replace
kb load "$here/grants.csv" --as 'grant ?group ?role ?folder' --text group --text folder --source grants --replace
