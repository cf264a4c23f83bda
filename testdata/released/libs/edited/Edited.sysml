package Edited;
