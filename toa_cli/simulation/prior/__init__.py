"""The prior of the method `posterior`: random waveforms, rooms, radios and interferers.

It is written down here and nowhere else. What the method gets wrong is mended by adding that kind
of case here, and training again. No measured file or packaged channel set has a part in it.
"""
