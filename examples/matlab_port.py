"""A MATLAB hinfstruct script, ported line by line. The original lines are the comments.

It tunes a PI controller and a measurement filter, in a loop that is connected by signal names.
"""

from control_nonsmooth.matlab import (
    blkdiag,
    connect,
    getBlockValue,
    hinfstruct,
    hinfstructOptions,
    realp,
    showTunable,
    sumblk,
    tf,
    tunablePID,
)

s = tf("s")  # s = tf('s');
G = 4 / ((s + 1) * (s + 4))  # G = 4/((s+1)*(s+4));
G.u, G.y = "u", "y"  # G.u = 'u'; G.y = 'y';

C0 = tunablePID("C", "pi")  # C0 = tunablePID('C','pi');
C0.Kp.Maximum = 5  # C0.Kp.Maximum = 5;
C0.u, C0.y = "e", "u"  # C0.u = 'e'; C0.y = 'u';

a = realp("a", 10)  # a = realp('a',10);
a.Minimum = 1  # a.Minimum = 1;
F0 = tf(a, [1, a])  # F0 = tf(a,[1 a]);
F0.u, F0.y = "yn", "yf"  # F0.u = 'yn'; F0.y = 'yf';

S1 = sumblk("e = r - yf")  # S1 = sumblk('e = r - yf');
S2 = sumblk("yn = y + n")  # S2 = sumblk('yn = y + n');
S3 = sumblk("err = r - y")  # S3 = sumblk('err = r - y');
# T0 = connect(G,C0,F0,S1,S2,S3,{'r','n'},{'err','u'});
T0 = connect(G, C0, F0, S1, S2, S3, ["r", "n"], ["err", "u"])

We = (0.5 * s + 1) / (s + 0.001)  # We = (0.5*s+1)/(s+0.001);
Wn = 10 * s / (s + 100)  # Wn = 10*s/(s+100);
CL0 = blkdiag(We, 0.2) * T0 * blkdiag(1, Wn)  # CL0 = blkdiag(We,0.2)*T0*blkdiag(1,Wn);

opt = hinfstructOptions("RandomStart", 3)  # opt = hinfstructOptions('RandomStart',3);
CL, gamma, info = hinfstruct(CL0, opt)  # [CL,gamma,info] = hinfstruct(CL0,opt);

showTunable(CL)  # showTunable(CL)
print(tf(getBlockValue(CL, "C")))  # tf(getBlockValue(CL,'C'))
print(CL.Blocks["a"].Value)  # CL.Blocks.a.Value
