"""Find out how fast a protocol could be: drop lines from a fully sampled scan, and score what comes back.

python examples/undersample_a_scan.py SCAN
"""

import sys

import loa_tf

scan = loa_tf.read_kspace(sys.argv[1])
reference = loa_tf.reconstruct(scan).image

print("lines kept  PSNR in dB against the full scan's image")
for percent in (70, 50, 30):
    mask = loa_tf.draw_mask(f"cartesian:{percent}", scan.kspace.shape[-2:])
    image = loa_tf.reconstruct(scan, mask).image
    loa_tf.write_image(f"kept-{percent}.png", image)
    print(f"{percent:9}% {loa_tf.score(image, reference).psnr.mean():11.1f}")
