"""The array model that a bench file describes, before any calibration."""

from collections.abc import Mapping, Sequence

import numpy as np

from hil.beams import ArrayFit, ArrayModel, ArrayPair, CodebookArray, IdealArray, PlanarArray
from hil.files.codebooks import read_codebook
from hil_drivers.capabilities import ArrayRole
from hil_drivers.settings import ArraySettings, Hardware


def nominal_array(settings: Hardware) -> ArrayModel:
    return joined_fit(settings, {}).model


def nominal_end(array: ArraySettings) -> ArrayModel:
    if array.codebook:
        table = read_codebook(array.codebook)
        return CodebookArray(table.names, *table.amplitudes(), array.sector_deg)
    if array.beams:
        return CodebookArray(array.beams)
    return ideal_array(array)


def ideal_array(array: ArraySettings) -> IdealArray | PlanarArray:
    geometry = array.spacing_wavelengths, array.sector_deg
    if array.rows > 1:
        columns = array.elements // array.rows
        return PlanarArray(array.rows, columns, *geometry, array.elevation_sector_deg)
    return IdealArray(array.elements, *geometry)


def joined_fit(settings: Hardware, fits: Mapping[ArrayRole, ArrayFit]) -> ArrayFit:
    """Return one fit for the bench. An array that `fits` lacks is taken as the bench file says."""
    polarizations = max(map(settings.polarizations, settings.array_roles))
    models, corrections = [], []
    for role in settings.array_roles:
        model = fits[role].model if role in fits else nominal_end(settings.array_settings(role))
        given = fits[role].correction_deg if role in fits else 0.0
        models.append(model)
        corrections.append(np.broadcast_to(given, (polarizations, model.width)))
    return ArrayFit(joined_ends(settings, models), np.hstack(corrections))


def joined_ends(settings: Hardware, ends: Sequence[ArrayModel]) -> ArrayModel:
    """Return one model for those of [array] and, if the bench has one, [receive_array]."""
    if len(ends) == 1:
        return ends[0]
    receiving = settings.capabilities.arrays[1]
    return ArrayPair(ends[0], ends[1], None if receiving.is_codebook else receiving.phase_bits)
