#!/bin/sh
# Give a Pluto its second channel. Run it on the Pluto, which then reboots:
#   ssh root@PLUTO sh < pluto-2r2t.sh
set -e
fw_setenv attr_name compatible
fw_setenv attr_val ad9361
fw_setenv compatible ad9361
fw_setenv mode 2r2t
reboot
