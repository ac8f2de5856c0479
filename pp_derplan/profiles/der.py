"""The powers at which a ``DERController`` comes to rest, for all steps at once. Arrays are [step, element]."""

import numpy as np
import pandas as pd
from pandapower.control.controller.DERController import DERController, QModelConstQ

#: The reactive power depends on P alone if it is the same at all these voltages as at 1 pu.
_PROBED_VM_PU = (0.9, 0.95, 1.05, 1.1)
#: The probe takes this many steps, spread over the range of P. pandapower's polygons are slow.
_PROBED_STEPS = 20


def settled_mva(controller: DERController, offered_mva: np.ndarray, vm_pu: float = 1) -> np.ndarray:
    """MW + j Mvar after the Q model, the PQV area and the inverter's rating, in pandapower's order."""
    sn_mva = np.asarray(controller.sn_mva, dtype=float)
    p_pu, q_pu = np.maximum(offered_mva.real, 0) / sn_mva, offered_mva.imag / sn_mva
    if isinstance(controller.q_model, QModelConstQ):  # It may hold a value for each element.
        q_pu = np.broadcast_to(controller.q_model.q_pu, p_pu.shape)
    elif controller.q_model is not None:
        each = pd.Series(p_pu.ravel())
        modelled = controller.q_model.step(vm_pu=pd.Series(vm_pu, each.index), p_pu=each)
        q_pu = np.broadcast_to(modelled, each.shape).reshape(p_pu.shape)
    if controller.pqv_area is not None:
        q_pu = _within_area(controller, p_pu, q_pu, vm_pu)
    most_pu = np.nan_to_num(np.asarray(controller.saturate_sn_mva, dtype=float), nan=np.inf, posinf=np.inf) / sn_mva
    if controller.q_prio:
        q_pu = np.clip(q_pu, -most_pu, most_pu)
        p_pu = np.minimum(p_pu, np.sqrt(most_pu**2 - q_pu**2))
    else:
        p_pu = np.minimum(p_pu, most_pu)
        q_pu = np.sign(q_pu) * np.minimum(abs(q_pu), np.sqrt(most_pu**2 - p_pu**2))
    return (p_pu + 1j * q_pu) * sn_mva


def depends_on_voltage(controller: DERController, offered_mva: np.ndarray) -> bool:
    ranks = np.linspace(0, len(offered_mva) - 1, _PROBED_STEPS).astype(int)
    probe_mva = np.sort(offered_mva, axis=0)[ranks]
    nominal_mva = settled_mva(controller, probe_mva)
    try:
        return not all(np.allclose(settled_mva(controller, probe_mva, vm_pu), nominal_mva) for vm_pu in _PROBED_VM_PU)
    except ValueError:  # At that voltage the area has no point for some P.
        return True


def _within_area(controller: DERController, p_pu: np.ndarray, q_pu: np.ndarray, vm_pu: float) -> np.ndarray:
    points, place = np.unique((p_pu + 1j * q_pu).ravel(), return_inverse=True)
    p, q, vm = pd.Series(points.real), points.imag.copy(), pd.Series(np.full(len(points), vm_pu))
    outside = ~np.asarray(controller.pqv_area.in_area(p, pd.Series(q), vm), dtype=bool)
    if outside.any():
        low, high = np.asarray(controller.pqv_area.q_flexibility(p_pu=p[outside], vm_pu=vm[outside])).T
        q[outside] = np.minimum(np.maximum(q[outside], low), high)
    return q[place].reshape(p_pu.shape)
