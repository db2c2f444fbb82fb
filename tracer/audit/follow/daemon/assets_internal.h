/* The files of page/, each with a zero after it. The build makes their definitions. */
#pragma once

extern const unsigned char follow_asset_page[], follow_asset_style[], follow_asset_script[];
