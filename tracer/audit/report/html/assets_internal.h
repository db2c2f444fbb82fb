/* The files of page/, which embed.cmake compiles in. Each ends with a zero. */
#pragma once

extern const unsigned char html_asset_page[], html_asset_style[], html_asset_script[];
